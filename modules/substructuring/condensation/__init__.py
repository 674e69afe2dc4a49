"""Making a macro-element: Guyan's static condensation and Craig-Bampton modes."""
