"""The figures of the report. Each function draws on the axes or the figure that it is given."""
