"""What every driver is written against: its settings, its protocols, and what it is asked to do."""
