import { Module } from 'ravel';

export default class Mailer extends Module {
  send(text: string): void {
    throw new Error(`A test sent real mail: ${text}`);
  }
}
