"""Take the noise out of a block of ECG or EEG. `block.clean` gives the steps in their order."""
