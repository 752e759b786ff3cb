"""What people see: reports and the live pages."""
