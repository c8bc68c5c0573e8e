"""Each station's delay and polarity, against the prediction of its traces."""
