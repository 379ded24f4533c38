import { createHmac, timingSafeEqual } from "node:crypto";

export const SIGNATURE_BYTES = 32;

/** `label` says what the content is for, so that it cannot be played back as something else. */
export function sign(key: string, label: string, content: string | Buffer): Buffer {
  return createHmac("sha256", key).update(`${label} `).update(content).digest();
}

export function isSigned(key: string, label: string, content: string | Buffer, signature: Buffer): boolean {
  return signature.length === SIGNATURE_BYTES && timingSafeEqual(signature, sign(key, label, content));
}
