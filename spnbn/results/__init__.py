"""What a run gives: merged statistics, honest intervals, and the `Result`."""
