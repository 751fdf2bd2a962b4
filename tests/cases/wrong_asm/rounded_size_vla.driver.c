#include <stdio.h>
int f(int count);
int fill(int *cells, int count) { return cells[count / 2]; }
int main(void) { printf("%d\n", f(5)); }
