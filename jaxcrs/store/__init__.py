"""Result folders: their records, their formats, and who may write in them."""
