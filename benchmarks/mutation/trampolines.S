/* The way into the procedure under test, and the way out of it into a stub. Whatever the ABI
   leaves undefined holds garbage on the way in and on the way back. */
  .intel_syntax noprefix
  .text
  .globl enter_procedure, enter_stub

#ifdef __x86_64__
#define SAVED rbx, rbp, r12, r13, r14, r15
#define SAVED_BACKWARDS r15, r14, r13, r12, rbp, rbx
#define WORD 8
#define SP rsp
#else
#define SAVED ebx, ebp, esi, edi
#define SAVED_BACKWARDS edi, esi, ebp, ebx
#define WORD 4
#define SP esp
#endif

enter_procedure:
  .set place, 0
  .irp register, SAVED
  push \register
  mov \register, [garbage]
  add \register, place
  .set place, place + 1
  .endr
  mov [harness_stack], SP
  mov SP, [stack_pointer]
#ifdef __x86_64__
  .set place, 0
  .irp register, rdi, rsi, rdx, rcx, r8, r9, xmm0, xmm1, xmm2, xmm3, xmm4, xmm5, xmm6, xmm7
  movq \register, qword ptr [registers + place]
  .set place, place + 8
  .endr
  .irp register, rax, r10, r11
  mov \register, [garbage]
  .endr
  mov al, 8 /* for a variadic procedure, an upper bound on the vector registers used */
  call procedure_under_test
  mov [integer_result], rax
  movq [real_result], xmm0
#else
  .irp register, eax, ecx, edx
  mov \register, [garbage]
  .endr
  call procedure_under_test
  mov [integer_result], eax
  mov [integer_result + 4], edx
#endif
  mov [stack_pointer], SP
  mov SP, [harness_stack]
  .set place, 0
  .irp register, SAVED
  mov [saved_registers + place], \register
  .set place, place + WORD
  .endr
  .irp register, SAVED_BACKWARDS
  pop \register
  .endr
  ret

/* A stub jumps here with its number in eax. */
enter_stub:
  mov [stack_pointer], SP
  mov SP, [harness_stack]
  and SP, -16
#ifdef __x86_64__
  .set place, 0
  .irp register, rdi, rsi, rdx, rcx, r8, r9, xmm0, xmm1, xmm2, xmm3, xmm4, xmm5, xmm6, xmm7
  movq qword ptr [registers + place], \register
  .set place, place + 8
  .endr
  mov edi, eax
  call on_call
  .irp register, rcx, rdx, rsi, rdi, r8, r9, r10, r11
  mov \register, [garbage]
  .endr
  .irp number, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
  movq xmm\number, rcx
  .endr
  mov rax, [integer_result]
  movq xmm0, rax
#else
  sub esp, 12
  push eax
  call on_call
  mov eax, [integer_result]
  mov edx, [integer_result + 4]
  mov ecx, [garbage]
  cmp dword ptr [float_result], 4
  jb 2f
  ja 1f
  fld dword ptr [integer_result]
  jmp 2f
1:
  fld qword ptr [integer_result]
2:
#endif
  mov SP, [stack_pointer]
  ret

  .lcomm harness_stack, WORD
  .section .note.GNU-stack, "", @progbits
