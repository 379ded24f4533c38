// Shows a value as what it is: a table, a picture or a tree.
export { type PackedTable, unpackTable } from "./cells";
export { asText, depict, type Depiction, maskedText, packedForm, tableOf } from "./depict";
export { Tables } from "./tables";
