"""Reading the times, dates, units, codes and episodes of a table, and checking its rows."""
