"""The lifetime load spectrum of a stated customer, and the forms in which it is handed on."""
