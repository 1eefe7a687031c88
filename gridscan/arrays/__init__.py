"""Running a kernel like a ufunc: broadcasting, labels and threads. No physics."""
