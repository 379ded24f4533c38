// The functions that run both as apps and in the plain loops.
export const same = (value) => value;
export const item = (array, i) => array[i];
export const cell = (matrix, row, column) => matrix[row][column];
export const make = (length, value) => new Float64Array(length).fill(value);

export function plusOne(array) {
  const next = new Float64Array(array.length);
  for (let i = 0; i < array.length; i++) next[i] = array[i] + 1;
  return next;
}

export function sum(array) {
  let total = 0;
  for (let i = 0; i < array.length; i++) total += array[i];
  return total;
}
