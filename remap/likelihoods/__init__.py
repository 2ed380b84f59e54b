"""What the methods sample or maximise, as functions of a model's masses in cells."""
