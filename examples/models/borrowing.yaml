# A household with income jumps and a borrowing limit
kind: custom
file: borrowing.py
class_name: Borrowing
