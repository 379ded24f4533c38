// Copies and hashes a value, or refuses it.
export { keyPartsInFormat1, keyPartsOf } from "./adapters";
export { isCounter } from "./adapters/counters";
export { printsOnly } from "./adapters/debug";
export { standIn, withKeyParts } from "./adapters/key-parts";
export { pictureOf, VEGA_LITE_MIME, VEGA_MIME } from "./adapters/pictures";
export { isOfPolars } from "./adapters/polars";
export { type Serializer, testOf, useSerializers } from "./adapters/serializers";
export { type Column, columnOf, Spelled, type Table, tableOfPackage, typeOfValues } from "./adapters/tables";
export { type Bytes, type Handle, isHandle, isHere, LARGE_BYTES, lengthOf } from "./blobs/bytes";
export { collect } from "./blobs/collector";
export {
  folderOf,
  type Folders,
  hasRoomInMemory,
  isAbandoned,
  isInMemory,
  makeFolder,
  newFolderName,
  ownStem,
  type Tier,
} from "./blobs/folders";
export { MappingTable } from "./blobs/mapping-table";
export { keepForNextTask, shareMappingTable, takeKeptMapping } from "./blobs/mappings";
export { copyOf, dateOf, digestOf, hashOfFile, isEqual, origins, someChunk, viewOf } from "./blobs/read";
export { bringHere, remotes } from "./blobs/remote";
export { defaultMemory, type ValueHost, ValueStore } from "./blobs/store";
export {
  digestOfParts,
  explainUnkept,
  linkOrCopy,
  removeFile,
  removeFiles,
  setBlobWriter,
  writeBytes,
  writeParts,
} from "./blobs/write";
export { classesOf, classOfPrototype, hiddenStateOf, makerOf, nameOfKind, rebuildRecipe } from "./builtins";
export {
  argumentsOfCall,
  encodeCall,
  encodeCallOf,
  graphOfLightCall,
  type LightArgs,
  partsOfCall,
  plainArguments,
  textOfArguments,
  withoutFunction,
} from "./call";
export { holdsDates, isCompact } from "./compact";
export { changedCapture, isAsDecoded } from "./decode/changes";
export { calledInsideApp, decode, type DecodeOptions } from "./decode/decode";
export type { Decoded } from "./decode/decode-parts";
export { dataDigest, digest } from "./digest";
export { encode, encodeWith } from "./encode/encode";
export type { ClosureView, EncodeOptions, Encoder, KnownValues } from "./encode/encoder";
export { privateNamesOf } from "./encode/hidden-fields";
export { ownKeys } from "./encode/lists";
export { Refusal, type Visit, whereDefined } from "./encode/visit";
export { type Encoding, ENCODING, encodingOf, setEncoding } from "./encoding";
export { expanded, inWrittenOrder } from "./expanded";
export {
  awaitableIn,
  type Graph,
  handlesIn,
  identityOf,
  isAllText,
  modulesIn,
  newSharedValue,
  NONE,
  type Packed,
  packedText,
  setAwaitable,
  sharedIn,
  sharedNode,
  type SharedValue,
  sizeInMessage,
  sizeOf,
  type UsedCode,
  usedCodeOf,
  withShared,
} from "./graph";
export {
  become,
  capturesOf,
  codeOf,
  type Field,
  hasTag,
  type Identity,
  importOf,
  isClass,
  isNode,
  listOf,
  makeNode,
  nameIn,
  Node,
  pairsOf,
  partsOfTuple,
  settled,
  tupleOf,
  unboxed,
  withTag,
} from "./nodes";
export { flattenPrimitives, mayHold, pack, packedFileAt, packPrimitive, unpack, unpackRoot } from "./pack";
export { packList } from "./pack-list";
export { markConstantsOf } from "./packages/constants";
export { arePlain, bytesOfArgs, type Plain } from "./plain";
export {
  type Destination,
  fetchValue,
  packResult,
  packThrown,
  resultOptions,
  thrownBy,
  unpackValue,
} from "./result";
export { packSealed } from "./seal";
export { partOf, wholeOf } from "./select";
export { sketch, sketchPacked, spellOut } from "./sketch";
export { canReachItself, isPureCode, Template, templateOf, tryTemplate, watchSurfaces } from "./template";
export { asBuffer } from "./text";
export { bytesUnder, loneData, numbersUnder, reachable, redirect, stringsUnder } from "./walk";
