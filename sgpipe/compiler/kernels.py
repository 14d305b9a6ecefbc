from sgpipe.compiler.kernel import kernels_of as kernels_of  # bridge
