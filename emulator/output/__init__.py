"""What people see: the terminal, tables, plots and output files."""
