"""The declaration of a control problem, and its Hamiltonian."""
