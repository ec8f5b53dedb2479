"""What all layers speak of: readings, register images, chemistries, addresses and errors."""
