"""Standard errors, intervals and checks of fit."""
