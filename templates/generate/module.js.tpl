import { Module } from 'ravel';

export default class {{className}} extends Module {
  greet(name) {
    return `Hello, ${name}!`;
  }
}
