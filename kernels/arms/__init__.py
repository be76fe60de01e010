"""One user alone, as a Markov decision process: the model behind indices and Lagrangian bounds."""
