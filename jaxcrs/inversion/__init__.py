"""What attributes give: residual statics and a velocity model."""
