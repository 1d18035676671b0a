"""The paper's statistic, its law on noise, and its scenario. Only maths."""
