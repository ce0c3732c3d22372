"""Tables, figures, the report and the workbook for people. Private."""
