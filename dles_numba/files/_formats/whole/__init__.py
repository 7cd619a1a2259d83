"""The formats that can only be decoded and encoded whole."""
