/* With -DWRONG: After unrolling, one member still has the value from the array's initializer. */
  .intel_syntax noprefix
  .text
  .globl f
  .type f, @function
f:
  sub esp, 32
  mov dword ptr [filled], 3
#ifdef WRONG
  mov eax, -2
#else
  mov eax, 7
#endif
  add esp, 32
  ret
  .size f, .-f

  .bss
  .globl filled
  .type filled, @object
  .balign 4
filled:
  .zero 4
  .size filled, 4
  .section .note.GNU-stack,"",@progbits
