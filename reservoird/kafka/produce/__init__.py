"""What the producers share, and the producer without transactions. The one with them is in ../transactions.py."""
