"""What people see: results as titled tables and sentences."""
