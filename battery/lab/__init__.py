"""Work on measurements: reading tables and logs, fitting a cell, matching cells and sizing airflow."""
