"""Files of acceleration records. Each becomes traces, which are placed and put on one clock."""
