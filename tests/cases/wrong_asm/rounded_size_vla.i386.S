/* The array's size is rounded up to 16 and subtracted from the stack pointer, then worked out
   again and added back, as Intel's compiler does. No frame pointer remembers the old value.
   With -DWRONG: The second rounding is to 8. */
  .intel_syntax noprefix
  .text
  .globl f
  .type f, @function
f:
  push esi
  push edi
  push ebx
  mov esi, [esp+16]
  lea eax, [esi-1]
  cmp eax, 4095
  ja .Lrefuse
  lea eax, [esi*4]
  add eax, 15
  and eax, -16
  sub esp, eax
  mov edi, esp
  xor eax, eax
.Lfill:
  mov [edi+eax*4], eax
  inc eax
  cmp eax, esi
  jl .Lfill
  sub esp, 8
  push esi
  push edi
  call fill
  add esp, 16
  add eax, [edi+esi*4-4]
  lea edx, [esi*4]
#ifdef WRONG
  add edx, 7
  and edx, -8
#else
  add edx, 15
  and edx, -16
#endif
  add esp, edx
.Lreturn:
  pop ebx
  pop edi
  pop esi
  ret
.Lrefuse:
  mov eax, -1
  jmp .Lreturn
  .size f, .-f
  .section .note.GNU-stack,"",@progbits
