"""`fit`: a table and options in, a result out."""
