// zookeeper 7.3 names v8::DEFAULT, which the V8 of Node 26 lacks. nan has its own in that place.
#if __has_include(<nan.h>)
#include <nan.h>
using Nan::DEFAULT;
#endif
