"""From levels along a known track to a survey, and how good that survey is."""
