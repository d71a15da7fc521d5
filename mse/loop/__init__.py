"""The closed loop of one replicate: assess, advise, fish, observe."""
