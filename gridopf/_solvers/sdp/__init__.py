"""Our solver for cone programs with Hermitian semidefinite blocks."""
