"""From a user's file to named columns to numeric arrays."""
