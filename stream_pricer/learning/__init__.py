"""From outcomes to samples, figures and models, and saving all of them."""
