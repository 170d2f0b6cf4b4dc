cmake_minimum_required(VERSION 3.20)
project(sdc_gpu LANGUAGES NONE)

# The cuda backend compiles these on the user's machine, so they ship with or without a host compiler.
install(DIRECTORY kernels/ DESTINATION sdc_gpu/_backends/kernel/source COMPONENT source PATTERN host EXCLUDE)

include(CheckLanguage)
check_language(CXX)
if(NOT CMAKE_CXX_COMPILER)
  message(WARNING "No C++ compiler found: sdc-gpu is installed without its cpu backend and will use NumPy.")
  return()
endif()
enable_language(CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
find_package(Threads REQUIRED)

# A fused multiply-add would change distances, and so labels.
if(MSVC)
  add_compile_options(/fp:precise /Zc:preprocessor /permissive-)
  set(avx2_flags /arch:AVX2)
  set(avx512_flags /arch:AVX512)
else()
  add_compile_options(-ffp-contract=off -fno-math-errno -fno-trapping-math)
  set(avx2_flags -mavx2 -mfma)
  set(avx512_flags -mavx512f -mavx512vl -mavx512dq -mfma)
endif()

file(GLOB shared_kernels CONFIGURE_DEPENDS kernels/*.cu)
file(GLOB host_sources CONFIGURE_DEPENDS kernels/host/*.cpp)
list(FILTER host_sources EXCLUDE REGEX "packet_variant")
set_source_files_properties(${shared_kernels} PROPERTIES LANGUAGE CXX)
add_library(sdc_kernels MODULE ${shared_kernels} ${host_sources})
set_target_properties(sdc_kernels PROPERTIES PREFIX lib)  # compilers for Windows disagree on it
target_link_libraries(sdc_kernels PRIVATE Threads::Threads)

# Ask the compiler, not the machine: they differ when cross-compiling.
include(CheckCXXSourceCompiles)
function(compiler_targets result condition)
  check_cxx_source_compiles("#if !(${condition})\n#error\n#endif\nint main() {}" ${result})
endfunction()
compiler_targets(TARGETS_X86 "defined(__x86_64__) || defined(_M_X64)")
compiler_targets(TARGETS_ARM "defined(__aarch64__) || defined(_M_ARM64)")

set(variants portable)
if(TARGETS_X86)
  list(APPEND variants sse2 avx2 avx512)
  target_compile_definitions(sdc_kernels PRIVATE WITH_X86_LANES)
elseif(TARGETS_ARM)
  list(APPEND variants neon)
  target_compile_definitions(sdc_kernels PRIVATE WITH_NEON_LANES)
endif()
foreach(variant IN LISTS variants)
  string(TOUPPER ${variant} upper)
  add_library(packets_${variant} OBJECT kernels/host/packet_variant.cpp)
  target_compile_definitions(packets_${variant} PRIVATE LANES_${upper} PACKET_ENTRY=search_${variant})
  target_compile_options(packets_${variant} PRIVATE ${${variant}_flags})
  target_link_libraries(sdc_kernels PRIVATE packets_${variant})
endforeach()

install(TARGETS sdc_kernels LIBRARY DESTINATION sdc_gpu/_backends/kernel COMPONENT library)
