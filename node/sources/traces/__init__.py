"""The traces that spectrum analysers save: a column of frequencies beside one of levels."""
