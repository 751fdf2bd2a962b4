/* Two arrays that are never alive together may share their stack space. */
void describe_user(char *text, int user);
void describe_group(char *text, int group);
void write_text(const char *text);

void describe_owner(int user, int group) {
  {
    char text[64];
    describe_user(text, user);
    write_text(text);
  }
  if (group >= 0) {
    char text[48];
    describe_group(text, group);
    write_text(text);
  }
}
