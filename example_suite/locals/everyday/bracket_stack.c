/* A local array used as a stack. */
int brackets_match(const char *text) {
  char expected[32];
  int depth = 0;
  for (; *text; text++) {
    if (*text == '(' || *text == '[') {
      if (depth == 32) return 0;
      expected[depth++] = *text == '(' ? ')' : ']';
    } else if (*text == ')' || *text == ']') {
      if (depth == 0 || expected[--depth] != *text) return 0;
    }
  }
  return depth == 0;
}
