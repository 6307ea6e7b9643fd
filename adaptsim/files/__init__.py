"""Reading what users bring, and writing without harming what they have."""
