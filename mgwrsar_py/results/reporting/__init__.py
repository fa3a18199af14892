"""A fit as tables and cautions that can go into a paper."""
