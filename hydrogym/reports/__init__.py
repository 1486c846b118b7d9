"""What people read: a river in words, the reasons for a broken rule, plots, workbooks and pages."""
