"""Studies: many runs or solves of one net, to see what its factors, its parameters or an inspection change."""
