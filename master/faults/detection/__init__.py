"""Works out the signals that the fault table watches."""
