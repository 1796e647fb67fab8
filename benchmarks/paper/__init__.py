"""The simulated study of Kokkala and Särkkä (2015), over several data sets."""
