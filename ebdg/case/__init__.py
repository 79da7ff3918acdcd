"""What users type: case files, formulas and lists of points."""
