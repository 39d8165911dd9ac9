name: babylonian
