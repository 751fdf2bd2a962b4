/* With -DWRONG: A load from a local array is hoisted above the test that guards it. */
  .intel_syntax noprefix
  .text
  .globl f
  .type f, @function
f:
  sub esp, 12
  mov ecx, [alarms]
  xor eax, eax
.Lround:
#ifdef WRONG
  mov edx, [esp+262128]
#endif
  test ecx, ecx
  jns .Lnext
#ifndef WRONG
  mov edx, [esp+262128]
#endif
  test edx, edx
.Lnext:
  inc eax
  cmp eax, 4
  jne .Lround
  add esp, 12
  ret
  .size f, .-f

  .bss
  .globl alarms
  .type alarms, @object
  .balign 4
alarms:
  .zero 4
  .size alarms, 4
  .section .note.GNU-stack,"",@progbits
