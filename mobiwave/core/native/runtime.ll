; All that compiled kernels need at run time, in LLVM's assembly language.

declare ptr @PyMem_RawMalloc(i64)
declare void @PyMem_RawFree(ptr)
declare i32 @PyObject_GetBuffer(ptr, ptr, i32)
declare void @PyBuffer_Release(ptr)
declare i32 @PyErr_BadArgument()
declare ptr @strchr(ptr, i32)
declare ptr @memcpy(ptr, ptr, i64)

; Python's Py_buffer: data, owner, bytes, item size, read-only, axes, format, shape and three more.
%buffer = type { ptr, ptr, i64, i64, i32, i32, ptr, ptr, ptr, ptr, ptr }

; The data of an argument, whose lengths are copied to %shape. Unless it is a writable array in C
; order, with one of the %formats and this item size and number of axes: null, and an exception.
define ptr @array_data(ptr %object, ptr %formats, i64 %item_size, i32 %axes, ptr %shape) noinline {
  %view = alloca %buffer
  ; 61 is PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | PyBUF_WRITABLE.
  %status = call i32 @PyObject_GetBuffer(ptr %object, ptr %view, i32 61)
  %refused = icmp ne i32 %status, 0
  br i1 %refused, label %fail, label %check
check:
  %fields = load %buffer, ptr %view
  %its_item_size = extractvalue %buffer %fields, 3
  %its_axes = extractvalue %buffer %fields, 5
  %its_format = extractvalue %buffer %fields, 6
  %letter = load i8, ptr %its_format
  %wide_letter = zext i8 %letter to i32
  %found = call ptr @strchr(ptr %formats, i32 %wide_letter)
  %right_format = icmp ne ptr %found, null
  %right_size = icmp eq i64 %its_item_size, %item_size
  %right_axes = icmp eq i32 %its_axes, %axes
  %right_type = and i1 %right_format, %right_size
  %right = and i1 %right_type, %right_axes
  br i1 %right, label %accept, label %reject
accept:
  %data = extractvalue %buffer %fields, 0
  %its_shape = extractvalue %buffer %fields, 7
  %wide_axes = zext i32 %axes to i64
  %shape_bytes = mul i64 %wide_axes, 8
  call ptr @memcpy(ptr %shape, ptr %its_shape, i64 %shape_bytes)
  call void @PyBuffer_Release(ptr %view)  ; the tuple of arguments keeps the array alive
  ret ptr %data
reject:
  call void @PyBuffer_Release(ptr %view)
  call i32 @PyErr_BadArgument()
  br label %fail
fail:
  ret ptr null
}

; Numba's code makes and frees arrays through the four functions below. A block of memory begins
; with its number of references, and its data begin at the next multiple of 64 bytes. An array
; never leaves the call that made it, so the counting needs no atomic instructions.

define noalias ptr @NRT_MemInfo_alloc_aligned(i64 %bytes, i32 %alignment) noinline {
  %with_header = add i64 %bytes, 72
  %block = call ptr @PyMem_RawMalloc(i64 %with_header)
  %failed = icmp eq ptr %block, null
  br i1 %failed, label %done, label %count
count:
  store i64 1, ptr %block
  br label %done
done:
  ret ptr %block
}

define ptr @NRT_MemInfo_data_fast(ptr %block) alwaysinline {
  %address = ptrtoint ptr %block to i64
  %beyond = add i64 %address, 71
  %aligned = and i64 %beyond, -64
  %offset = sub i64 %aligned, %address
  %data = getelementptr i8, ptr %block, i64 %offset
  ret ptr %data
}

define void @NRT_incref(ptr %block) noinline {
  %borrowed = icmp eq ptr %block, null
  br i1 %borrowed, label %done, label %count
count:
  %before = load i64, ptr %block
  %after = add i64 %before, 1
  store i64 %after, ptr %block
  br label %done
done:
  ret void
}

define void @NRT_decref(ptr %block) noinline {
  %borrowed = icmp eq ptr %block, null
  br i1 %borrowed, label %done, label %count
count:
  %before = load i64, ptr %block
  %after = sub i64 %before, 1
  store i64 %after, ptr %block
  %unused = icmp eq i64 %after, 0
  br i1 %unused, label %free, label %done
free:
  call void @PyMem_RawFree(ptr %block)
  br label %done
done:
  ret void
}
