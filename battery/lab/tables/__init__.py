"""The one reader of the tables that testers and spreadsheets save, for logs and for `bms match`."""
